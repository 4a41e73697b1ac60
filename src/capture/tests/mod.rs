//! That containers and framings give equal findings is tested in `crate::tests`.

mod containers;
mod copies;
mod lab;
mod order;
mod streams;
mod wrappings;
