//! The derive stage.
