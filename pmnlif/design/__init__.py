"""From a recording to input currents, and back for gradients."""
