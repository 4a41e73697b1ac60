//! Opens a key that SAKKE has encrypted to a user (RFC 6508, with parameter set 1 of RFC 6509).
//!
//! The curve is y² = x³ - 3x. Times depend on the key, which is harmless in a tool that reads recorded traffic.

use super::derive::Tgk;
use crate::wire::mikey::{EncapsulatedKey, Uid};
use crypto_bigint::modular::ConstMontyForm;
use crypto_bigint::{U1024, const_monty_params};
use sha2::{Digest, Sha256};
use std::sync::{Arc, OnceLock};

const PRIME: &str = "997abb1f0a563fda65c61198dad0657a416c0ce19cb48261be9ae358b3e01a2e\
                     f40aab27e2fc0f1b228730d531a59cb0e791b39ff7c88a19356d27f4a666a6d0\
                     e26c6487326b4cd4512ac5cd65681ce1b6aff4a831852a82a7cf3c521c3c09aa\
                     9f94d6af56971f1ffce3e82389857db080c5df10ac7ace87666d807afea85feb";
const P: U1024 = U1024::from_be_hex(PRIME);
const NUMBER_LEN: usize = 128;
/// `04`, x and y.
pub const POINT_LEN: usize = 1 + 2 * NUMBER_LEN;

const_monty_params!(Prime, U1024, PRIME, "The prime of the field");
type FieldElement = ConstMontyForm<Prime, { U1024::LIMBS }>;

#[derive(Clone, Copy)]
struct CurvePoint {
    x: FieldElement,
    y: FieldElement,
}

impl CurvePoint {
    /// `None` unless the point is on the curve.
    fn parse(bytes: &[u8]) -> Option<Self> {
        let (x, y) = bytes.strip_prefix(&[4]).filter(|_| bytes.len() == POINT_LEN)?.split_at(NUMBER_LEN);
        let [x, y] = [x, y].map(|it| FieldElement::new(&U1024::from_be_slice(it)));
        (y.square() == x.square() * x - x.double() - x).then_some(Self { x, y })
    }
}

/// A step of Miller's algorithm. At a point Q its value is `slope * Qx + offset + i * Qy`.
struct MillerLine {
    is_tangent: bool,
    slope: FieldElement,
    offset: FieldElement,
}

/// The lines that take a point to q - 1 times itself, where q = (p + 1) / 4. `None` if its order is small.
fn lines(base: CurvePoint) -> Option<Vec<MillerLine>> {
    let mut lines = Vec::new();
    let mut at = base;
    let steps = P.shr_vartime(2);
    for bit in (0..steps.bit_width_vartime() - 1).rev() {
        for is_tangent in [true, false].into_iter().take(1 + usize::from(steps.bit_vartime(bit))) {
            let (rise, run, other) = if is_tangent {
                let third = at.x.square() - FieldElement::ONE;
                (third.double() + third, at.y.double(), at)
            } else {
                (at.y - base.y, at.x - base.x, base)
            };
            let slope = rise * run.invert_vartime().into_option()?;
            let offset = slope * at.x - at.y;
            let x = slope.square() - at.x - other.x;
            lines.push(MillerLine { is_tangent, slope, offset });
            at = CurvePoint { x, y: offset - slope * x };
        }
    }
    Some(lines)
}

fn pairing(lines: &[MillerLine], point: CurvePoint) -> Option<U1024> {
    let square = |(real, imaginary): (FieldElement, FieldElement)| {
        ((real + imaginary) * (real - imaginary), (real * imaginary).double())
    };
    let value = lines.iter().fold((FieldElement::ONE, FieldElement::ZERO), |value, line| {
        let (a, b) = if line.is_tangent { square(value) } else { value };
        let c = line.slope * point.x + line.offset;
        let d = point.y;
        let ac = a * c;
        let bd = b * d;
        (ac - bd, (a + b) * (c + d) - ac - bd)
    });
    let (real, imaginary) = square(square(value));
    Some((imaginary * real.invert_vartime().into_option()?).retrieve())
}

/// A receiver secret key: the `UserDecryptKey` of a KMS.
#[derive(Clone)]
pub struct ReceiverSecretKey {
    point: CurvePoint,
    uid: Option<Uid>,
    /// The pairing is symmetric, so its costly half depends on this key alone. It is worked out at the first use.
    lines: Arc<OnceLock<Option<Vec<MillerLine>>>>,
}

impl ReceiverSecretKey {
    /// `None` unless the key is a point of the curve.
    pub fn new(key: &[u8], uid: Option<Uid>) -> Option<Self> {
        Some(Self { point: CurvePoint::parse(key)?, uid, lines: Arc::default() })
    }

    pub(super) fn may_open(&self, encapsulated: &EncapsulatedKey) -> bool {
        self.uid.zip(encapsulated.recipient).is_none_or(|(own, recipient)| own == recipient)
    }

    /// What was encrypted to someone else gives a key too, which then fits no packet.
    pub(super) fn open(&self, encapsulated: &EncapsulatedKey) -> Option<Tgk> {
        let (point, masked) = encapsulated.sakke.split_at(POINT_LEN);
        let point = CurvePoint::parse(point)?;
        let shared = pairing(self.lines.get_or_init(|| lines(self.point)).as_ref()?, point)?;
        // HashToIntegerRange, for 128 bits.
        let mask = Sha256::digest([Sha256::digest([0; 32]), Sha256::digest(shared.to_be_bytes())].concat());
        Some(std::array::from_fn(|index| masked[index] ^ mask[16 + index]))
    }
}
