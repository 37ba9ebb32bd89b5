"""What a source gives beside a load for each day: shorter readings, marks of quality, and totals of many days."""
