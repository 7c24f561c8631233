"""The audit behind `fairfill verify`. It checks the bookings with arithmetic of its own."""
