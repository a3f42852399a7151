"""Requests, molecules, profiles and lab files: decoded and validated once, at the edge."""
