"""The FIX bridge turns raw messages on one topic into fills, and bookings into raw messages on another."""
