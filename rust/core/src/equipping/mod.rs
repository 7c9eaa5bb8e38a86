//! Choosing which vehicles carry sensors.
