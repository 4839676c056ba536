"""The pandapower adapter: operating point, network dynamics and grid strength."""
