//! The estimate stage.
