"""Second-order forecasts and germ maps, history files and forecasters."""
