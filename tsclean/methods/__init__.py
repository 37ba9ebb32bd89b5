"""The published procedures, one module each: arrays or Series in, a frozen `Detection` out."""
