"""The linear, noisy leaky integrate-and-fire cascade."""
