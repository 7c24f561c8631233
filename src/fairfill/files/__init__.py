"""This package reads users' files: JSON, sheets and FIX logs, in whatever encoding they come."""
