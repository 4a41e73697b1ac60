//! The floor control channel of a session description (clause 14).

use crate::capture::{Endpoint, Host};
use sdp_types::{Media, Session};
use std::net::IpAddr;

/// One side's offer or answer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Description {
    /// Port 0 refuses the channel.
    pub floor: Endpoint,
    pub audio: Option<Endpoint>,
    pub queueing: bool,
    pub priority: Option<u8>,
    pub granted: bool,
    pub implicit_request: bool,
    /// The header SSRC that this side wants to receive.
    pub floor_ssrc: Option<u32>,
}

/// `None` if it is not readable or has no MCPTT channel.
pub fn parse(body: &[u8]) -> Option<Description> {
    let session = Session::parse(body.trim_ascii()).ok()?;
    let endpoint = |media: &Media| {
        let connection = media.connections.first().or(session.connection.as_ref())?;
        // A host name cannot be resolved from a capture; the port alone may still match.
        let ip = connection.connection_address.split('/').next()?.trim().parse::<IpAddr>();
        Some(ip.map(Host::from).unwrap_or_default().at(media.port))
    };
    let is = |text: &str, word: &str| text.trim().eq_ignore_ascii_case(word);
    let control = session.medias.iter().find(|media| is(&media.media, "application") && is(&media.fmt, "MCPTT"))?;
    let audio = session.medias.iter().find(|media| is(&media.media, "audio")).and_then(endpoint);
    let mut description = Description { floor: endpoint(control)?, audio, ..Description::default() };
    let formats = control.attributes.iter().filter(|it| is(&it.attribute, "fmtp")).filter_map(|it| it.value.as_ref());
    for format in formats {
        let format = format.to_ascii_lowercase().replace("= ", "=").replace(" =", "=");
        for parameter in format.split([';', ':', ' ', '\t']) {
            match parameter.split_once('=').unwrap_or((parameter, "")) {
                // The misspelling is that of a published test scenario.
                ("mc_queueing" | "mc_queing", _) => description.queueing = true,
                ("mc_priority", value) => description.priority = value.parse().ok(),
                ("mc_granted", _) => description.granted = true,
                ("mc_implicit_request", _) => description.implicit_request = true,
                ("mc_floor_ssrc", value) => description.floor_ssrc = value.parse().ok(),
                _ => {}
            }
        }
    }
    Some(description)
}
