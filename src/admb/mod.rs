//! The admb stage.
