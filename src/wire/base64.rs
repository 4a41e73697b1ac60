//! Base64 as messages and files have it: folded, with or without padding, and with other text after it.

use data_encoding::Specification;
use std::sync::LazyLock;

static CODE: LazyLock<data_encoding::Encoding> = LazyLock::new(|| {
    let mut lenient: Specification = data_encoding::BASE64_NOPAD.specification();
    lenient.check_trailing_bits = false;
    lenient.encoding().expect("base64 is an encoding")
});

/// Decodes as far as the text is base64, and says how far that is.
pub fn decode_start(text: &[u8]) -> (Vec<u8>, usize) {
    let is_digit = |octet: &u8| octet.is_ascii_alphanumeric() || b"+/".contains(octet);
    let len = text.iter().position(|octet| !is_digit(octet) && !octet.is_ascii_whitespace()).unwrap_or(text.len());
    let mut digits: Vec<u8> = text[..len].iter().copied().filter(is_digit).collect();
    if digits.len() % 4 == 1 {
        digits.pop();
    }
    (CODE.decode(&digits).unwrap_or_default(), len)
}
