"""The live service: lanes, status and HTTP."""
