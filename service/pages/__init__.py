"""What the dashboard and the reports share: charts, number formats and the style sheet."""
