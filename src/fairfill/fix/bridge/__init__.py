"""The FIX bridge: raw messages on one topic become fills, and bookings become raw messages on another."""
