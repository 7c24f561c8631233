"""FIX: execution reports in, allocation instructions out. Sessions stay with the FIX engine."""
