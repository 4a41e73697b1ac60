//! Recognises one packet that the capture saw several times: on two interfaces, inside and outside a tunnel, before and
//! after a NAT, or at two capture points.
//!
//! Each time is an *appearance* of the packet, and has a `PacketFingerprint`. A *place* is what the capture shows of
//! where that was: file, interface, direction, tunnel, IP version and hop limit. *Id* is the IPv4 identification.
//!
//! Two appearances of one payload, at most `WINDOW` apart, are one packet in these cases:
//!
//! | Addresses | Place | Condition | Typical source | Decided in |
//! |---|---|---|---|---|
//! | Same | Same | Equal id, within `CLOSE_WITH_ID`; no id, within `CLOSE` | Mirror port | `history`, `evidence` |
//! | Same | Same | Equal id, and other packets come again after a like delay | Merged captures | `evidence` |
//! | Same | Same | No id, and all comes exactly twice after a like delay | The same with IPv6 | `merges` |
//! | Same | Other | Equal id; no id, within `CLOSE` or after the usual delay | `-i any`, tunnels | `evidence` |
//! | Other | Other | Equal id | Masquerading, containers | `evidence` |
//! | Other | Other | One end or both ports kept, and the two addresses are one host's | NAT, no id | `evidence` |
//! | IPv4, IPv6 | Other | Ports kept, and an IPv6 address ends in the IPv4 one | 464XLAT | `evidence` |
//! | Other | Same | Equal id, and the two addresses are one host's | NAT | `evidence` |
//! | Other | Any | Another address sends again all that a host sends | NAT that keeps the hop limit | `nats` |
//!
//! Two addresses are one host's if they both send and receive the same packets. An id does not count if its sender
//! keeps it constant, or gives several recipients the same numbers. A packet that comes to a host and leaves it with
//! another id, or none, was relayed, and stays two packets.
//!
//! Each file imports only from those before it.

mod fingerprint;

mod evidence;
mod history;

mod aliases;
mod merges;
mod nats;

mod matcher;

pub use aliases::MAX_ALIASES;
pub use fingerprint::{PacketFingerprint, WINDOW, is_sample};
pub use history::{Resemblance, SignallingHistory};
pub use matcher::{CopyDecision, CopyDifferences, CopyMatcher, EntryId};
