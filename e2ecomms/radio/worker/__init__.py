"""What runs in the radio's own process, under the interpreter that has `uhd` or GNU Radio.

That interpreter may have NumPy 1.24 and no TensorFlow, so nothing in this folder imports from
outside it, other than those, NumPy and the standard library.
"""
