"""Gates into timed, vendor-neutral sequences."""
