//! A participant, as messages name it, and the priorities that it asks for.

/// The higher one pre-empts.
pub const ORDINARY_PRIORITY: u8 = 5;
pub const HIGH_PRIORITY: u8 = 200;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Person {
    /// Within its call.
    pub index: usize,
    pub serial: u64,
    pub ssrc: u32,
}

impl Person {
    pub fn uri(self) -> String {
        format!("sip:user{}@mcptt.example", self.serial)
    }
}
