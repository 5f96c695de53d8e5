"""From risks to the balance sheet: proxy models, nested simulation, stress tests, tolerance and discounting."""
