"""Every propagation method on one study: which is good enough, and at what cost."""
