//! The paper's system.
