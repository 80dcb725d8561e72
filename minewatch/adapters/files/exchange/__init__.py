"""The XML formats in which seismologists exchange stations and events."""
