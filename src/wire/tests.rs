//! Literal bytes in both directions: a round trip would hide a mistake that both sides share.

mod messages;
mod mikey;
mod signalling;
mod srtcp;

/// Hexadecimal digits, spaced at will.
fn bytes(digits: &str) -> Vec<u8> {
    hex::decode(digits.split_whitespace().collect::<String>()).unwrap()
}
