//! `floorcheck watch`.
//!
//! One thread reads and dissects, the caller's thread judges, one prints, and further threads answer HTTP.
//!
//! Each file imports only from those before it.

mod file_log;
mod folder_entry;
mod http;

mod folder_index;
mod lines;
mod named_pipe;

mod folder;

mod command;

pub use command::{Args, run};
