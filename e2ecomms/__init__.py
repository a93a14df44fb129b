"""Keras layers for communication systems that are learned end to end.

Every public name is `e2ecomms.X`. The modules below are free to move.
"""

import keras as _keras

if _keras.backend.backend() != "tensorflow":
    raise ImportError(
        f"e2ecomms needs Keras on the TensorFlow back end, got {_keras.backend.backend()!r}. "
        "Set KERAS_BACKEND=tensorflow before Keras is first imported."
    )

from .channels import AWGN, ColoredNoise, CorrelatedNoise, MarkovNoise, PinkNoise, StudentTNoise
from .channels.blackbox import BlackBoxChannel
from .codes.convolutional import BCJRDecoder, ConvCode, ConvEncoder, TrellisDecoder, ViterbiDecoder
from .codes.interleaving import Deinterleaver, Descrambler, Interleaver, Scrambler
from .codes.ldpc import BPDecoder, LDPCCode, LDPCEncoder
from .codes.polar import CRCDecoder, CRCEncoder, PolarCode, PolarDecoder, PolarEncoder
from .codes.turbo import TurboCode, TurboDecoder, TurboEncoder
from .codes.turboae import TurboAEDecoder, TurboAEEncoder, TurboAETrellisDecoder
from .core import BMI, BitErrorRate, BlockErrorRate, ebno_to_no, kernel_info, random_bits
from .design import (
    DegreeDistribution,
    ExitChart,
    ExitCurve,
    GaussianPrior,
    design_code,
    design_degrees,
    exit_curve,
    exit_threshold,
    exit_trajectory,
    j_function,
    j_inverse,
    matched_interleaver,
)
from .modulation import (
    Constellation,
    Demapper,
    Mapper,
    NeuralConstellation,
    NeuralDemapper,
    SymbolDemapper,
    relabel,
)
from .plotting import (
    plot_codebook,
    plot_constellation,
    plot_decision_regions,
    plot_error_rates,
    plot_eye,
    plot_offsets,
    plot_spectrum,
)
from .plotting.exit import plot_exit_chart, plot_exit_curves
from .radio import (
    EmulatedRadio,
    GNURadioChannel,
    GNURadioDQPSK,
    Recording,
    USRPChannel,
    read_iq,
    write_iq,
)
from .receivers.correlated import (
    BPCNNDecoder,
    CNNDenoiser,
    ConvDemapper,
    NormalityLoss,
    TurboEqualizer,
    WhiteningDemapper,
)
from .receivers.idd import IDDReceiver
from .shipped import list_pretrained, pretrained, pretrained_info
from .simulation import ErrorRates, simulate
from .systems import BitwiseAutoencoder, Link, SymbolwiseAutoencoder, coded_link
from .systems.correlated import BPCNN, SoftBPCNN
from .systems.idd import IDDAutoencoder
from .systems.model_free import Exploration, OnlineTuner, ReinforceTrainer
from .systems.sequence import (
    CoherentAutoencoder,
    FeatureExtractor,
    MatchedDecoder,
    OffsetEstimator,
    PhaseEstimator,
    SequenceAutoencoder,
    SequenceDecoder,
    SequenceReceiver,
    SequenceTransmitter,
)
from .systems.streams import (
    LabelledRecording,
    StreamDecoder,
    StreamEncoder,
    StreamOffsets,
    Stretch,
    fine_tune,
    label_recording,
)
from .systems.turboae import TurboAE, TurboAELesson
from .waveforms.impairments import (
    CFO,
    SFO,
    IQImbalance,
    Multipath,
    PhaseNoise,
    PhaseOffset,
    PowerAmplifier,
    Quantizer,
    RayleighFading,
    TimingOffset,
)
from .waveforms.ofdm import (
    ChannelEstimator,
    LMMSEEqualizer,
    OFDMDemodulator,
    OFDMFrame,
    OFDMModulator,
    PilotInserter,
    PreambleInserter,
    Synchronizer,
)
from .waveforms.pulses import (
    AveragePowerConstraint,
    Downsample,
    PeakPowerConstraint,
    RRCFilter,
    Upsample,
)

__version__ = "0.1.0"

__all__ = [
    "AWGN",
    "BMI",
    "BPCNN",
    "CFO",
    "SFO",
    "AveragePowerConstraint",
    "BCJRDecoder",
    "BPCNNDecoder",
    "BPDecoder",
    "BitErrorRate",
    "BitwiseAutoencoder",
    "BlackBoxChannel",
    "BlockErrorRate",
    "CNNDenoiser",
    "CRCDecoder",
    "CRCEncoder",
    "ChannelEstimator",
    "CoherentAutoencoder",
    "ColoredNoise",
    "Constellation",
    "ConvCode",
    "ConvDemapper",
    "ConvEncoder",
    "CorrelatedNoise",
    "DegreeDistribution",
    "Deinterleaver",
    "Demapper",
    "Descrambler",
    "Downsample",
    "EmulatedRadio",
    "ErrorRates",
    "ExitChart",
    "ExitCurve",
    "Exploration",
    "FeatureExtractor",
    "GNURadioChannel",
    "GNURadioDQPSK",
    "GaussianPrior",
    "IDDAutoencoder",
    "IDDReceiver",
    "IQImbalance",
    "Interleaver",
    "LDPCCode",
    "LDPCEncoder",
    "LMMSEEqualizer",
    "LabelledRecording",
    "Link",
    "Mapper",
    "MarkovNoise",
    "MatchedDecoder",
    "Multipath",
    "NeuralConstellation",
    "NeuralDemapper",
    "NormalityLoss",
    "OFDMDemodulator",
    "OFDMFrame",
    "OFDMModulator",
    "OffsetEstimator",
    "OnlineTuner",
    "PeakPowerConstraint",
    "PhaseEstimator",
    "PhaseNoise",
    "PhaseOffset",
    "PilotInserter",
    "PinkNoise",
    "PolarCode",
    "PolarDecoder",
    "PolarEncoder",
    "PowerAmplifier",
    "PreambleInserter",
    "Quantizer",
    "RRCFilter",
    "RayleighFading",
    "Recording",
    "ReinforceTrainer",
    "Scrambler",
    "SequenceAutoencoder",
    "SequenceDecoder",
    "SequenceReceiver",
    "SequenceTransmitter",
    "SoftBPCNN",
    "StreamDecoder",
    "StreamEncoder",
    "StreamOffsets",
    "Stretch",
    "StudentTNoise",
    "SymbolDemapper",
    "SymbolwiseAutoencoder",
    "Synchronizer",
    "TimingOffset",
    "TrellisDecoder",
    "TurboAE",
    "TurboAEDecoder",
    "TurboAEEncoder",
    "TurboAELesson",
    "TurboAETrellisDecoder",
    "TurboCode",
    "TurboDecoder",
    "TurboEncoder",
    "TurboEqualizer",
    "USRPChannel",
    "Upsample",
    "ViterbiDecoder",
    "WhiteningDemapper",
    "coded_link",
    "design_code",
    "design_degrees",
    "ebno_to_no",
    "exit_curve",
    "exit_threshold",
    "exit_trajectory",
    "fine_tune",
    "j_function",
    "j_inverse",
    "kernel_info",
    "label_recording",
    "list_pretrained",
    "matched_interleaver",
    "plot_codebook",
    "plot_constellation",
    "plot_decision_regions",
    "plot_error_rates",
    "plot_exit_chart",
    "plot_exit_curves",
    "plot_eye",
    "plot_offsets",
    "plot_spectrum",
    "pretrained",
    "pretrained_info",
    "random_bits",
    "read_iq",
    "relabel",
    "simulate",
    "write_iq",
]
