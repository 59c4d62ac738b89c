"""What models build their columns from: scaling, gaps, moving means and calendars."""
