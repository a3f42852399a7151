"""Plan NMR state tomography."""
