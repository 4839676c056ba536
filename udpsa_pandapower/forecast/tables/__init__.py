"""Time series as operators, SCADA systems and spreadsheets export them."""
