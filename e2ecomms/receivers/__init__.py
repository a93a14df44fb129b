"""Receivers that iterate between bricks."""
