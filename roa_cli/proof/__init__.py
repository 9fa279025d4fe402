"""The certificate, its exact checker and the region. No solver or simulation is imported."""
