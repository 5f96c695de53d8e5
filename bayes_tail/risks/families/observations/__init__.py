"""What is known about each observation: exact or in an interval, and perhaps seen only above a threshold."""
