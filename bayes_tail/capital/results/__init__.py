"""What this floor stores. Each field is a key in results.json or calibration.json.

A `value`, `lower` or `upper` is in the user's own terms, and a `capital` is money.
"""
