"""Demand, labour and bounds on costs, for the fulfilment model."""
