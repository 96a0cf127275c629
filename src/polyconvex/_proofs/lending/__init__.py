"""Rules under which the terms of an isotropic energy lend each other curvature."""
