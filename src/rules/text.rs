//! The text of a finding, with its parties as values.

use crate::capture::Endpoint;

#[derive(Clone, Debug, PartialEq, Eq)]
enum Piece {
    Words(String),
    /// A participant by its address. Its user may become known only after the finding is made.
    Participant(Endpoint),
    /// A user as a message names it.
    User(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Text(Vec<Piece>);

impl<S: Into<String>> From<S> for Text {
    fn from(words: S) -> Self {
        Self::default().words(words)
    }
}

impl Text {
    pub fn words(mut self, words: impl Into<String>) -> Self {
        self.0.push(Piece::Words(words.into()));
        self
    }

    pub fn participant(mut self, address: Endpoint) -> Self {
        self.0.push(Piece::Participant(address));
        self
    }

    pub fn user(mut self, id: &str) -> Self {
        self.0.push(Piece::User(id.to_owned()));
        self
    }

    pub fn participants(&self) -> impl Iterator<Item = Endpoint> {
        self.0.iter().filter_map(|piece| if let Piece::Participant(address) = piece { Some(*address) } else { None })
    }

    /// Gives each participant as "USER at ADDRESS", or by address alone if its user is unknown or is in the text
    /// anyway.
    pub fn render<'a>(&self, user_at: impl Fn(Endpoint) -> Option<&'a str>) -> String {
        let is_in_text = |user: &str| self.0.iter().any(|piece| matches!(piece, Piece::User(id) if id == user));
        let render_piece = |piece: &Piece| match piece {
            Piece::Words(text) | Piece::User(text) => text.clone(),
            Piece::Participant(address) => match user_at(*address) {
                Some(user) if !is_in_text(user) => format!("{user} at {address}"),
                _ => address.to_string(),
            },
        };
        self.0.iter().map(render_piece).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::capture::Host;

    #[test]
    fn a_participant_gets_its_user_unless_the_text_names_that_user() {
        let address = Host::v4([192, 0, 2, 1]).at(5_000);
        let text = |named| Text::default().user(named).words(" is not ").participant(address);
        assert_eq!(text("sip:b").render(|_| None), "sip:b is not 192.0.2.1:5000");
        assert_eq!(text("sip:b").render(|_| Some("sip:a")), "sip:b is not sip:a at 192.0.2.1:5000");
        assert_eq!(text("sip:a").render(|_| Some("sip:a")), "sip:a is not 192.0.2.1:5000");
    }

    #[test]
    fn a_name_that_looks_like_an_address_is_no_participant() {
        let text = Text::from("Floor Taken names ").user("192.0.2.1:5000");
        assert_eq!(text.participants().count(), 0);
        assert_eq!(text.render(|_| Some("sip:a")), "Floor Taken names 192.0.2.1:5000");
    }
}
