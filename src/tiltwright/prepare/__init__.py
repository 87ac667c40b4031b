"""From detector values to projected density. Internal."""
