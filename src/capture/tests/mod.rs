//! That containers and framings give equal findings is tested in `proof`.

mod containers;
mod copies;
mod lab;
mod order;
mod streams;
mod wrappings;
