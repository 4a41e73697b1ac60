//! The `[[keys]]` sections. No error repeats a value, since any may be a key in the wrong place.

use super::text_file::read_text;
use super::walk::*;
use crate::keys::{ReceiverSecretKey, Secret, TrafficKey, kms};
use crate::wire::srtcp::SrtcpKey;
use crate::wire::trailer::Purpose;
use std::path::Path;

const MAX_KMS_FILE: u64 = 4 << 20;
/// Each takes 400 KiB once it is used.
const MAX_KMS_KEYS: usize = 256;

/// The names that open a section, each with those that may go with it.
pub fn forms() -> Vec<(String, Vec<String>)> {
    let fixed =
        [("master_key", &["master_salt", "mki"][..]), ("user_decrypt_key", &[]), ("kms_file", &["transport_key"])];
    let traffic = Purpose::ALL.map(|purpose| {
        let name = purpose.name().to_lowercase();
        let users = (purpose == Purpose::Gmk).then(|| "users".to_owned());
        (name.clone(), [name + "_id", "rand".to_owned()].into_iter().chain(users).collect())
    });
    let owned = |(name, others): (&str, &[&str])| (name.to_owned(), others.iter().map(|&it| it.to_owned()).collect());
    fixed.into_iter().map(owned).chain(traffic).collect()
}

/// `folder` is where a relative path starts.
pub fn read(sections: &TomlItem<'_>, folder: &Path) -> TomlResult<Vec<Secret>> {
    let mut secrets = Vec::new();
    let mut kms_keys = 0;
    let forms = forms();
    for section in list(sections, "[[keys]], in double brackets")? {
        let more = read_section(section, &forms, folder)?;
        kms_keys += more.iter().filter(|secret| matches!(secret, Secret::Receiver(_))).count();
        expect(section, (kms_keys <= MAX_KMS_KEYS).then_some(()), &format!("at most {MAX_KMS_KEYS} KMS keys"))?;
        secrets.extend(more);
    }
    Ok(secrets)
}

fn read_section(section: &TomlItem<'_>, forms: &[(String, Vec<String>)], folder: &Path) -> TomlResult<Vec<Secret>> {
    let names = forms.iter().flat_map(|(name, others)| others.iter().chain([name]));
    let given = entries(table(section)?, "key", names.map(|name| (name, name.as_str())))?;
    let get = |name: &str| given.iter().find(|(found, _)| *found == name).map(|&(_, item)| item);
    let form = forms.iter().find_map(|(name, others)| Some((name.as_str(), others, get(name)?)));
    let wanted = "a key in this section: `csk`, `gmk`, `pck`, `musik`, `user_decrypt_key`, `kms_file` or `master_key`";
    let (name, others, item) = expect(section, form, wanted)?;
    if let Some((stray, item)) = given.iter().find(|(it, _)| *it != name && !others.iter().any(|other| other == it)) {
        return at(
            item,
            Err(format!("`{stray}` does not go with `{name}`; each key has a [[keys]] section of its own")),
        );
    }
    let receiver = |it| Secret::Receiver(Box::new(it));
    Ok(match name {
        "master_key" => {
            let key = array(item)?;
            let salt = required(section, get("master_salt"), "master_salt")?;
            let salt = octets(salt, |len| len == 12 || len == 14, "24 or 28")?;
            let mki = get("mki").map(|it| octets(it, |len| (1..=128).contains(&len), "an even number of"));
            vec![Secret::Master(SrtcpKey::new(&key, &salt, mki.transpose()?))]
        }
        "user_decrypt_key" => {
            let key = array::<257>(item).map_err(|(at, problem)| (at, problem + "; an XML file goes in `kms_file`"))?;
            vec![receiver(expect(
                item,
                ReceiverSecretKey::new(&key, None),
                "a point of the SAKKE curve; a digit is wrong",
            )?)]
        }
        "kms_file" => {
            let transport_key = get("transport_key").map(array).transpose()?;
            let xml = read_text(&folder.join(text(item)?), MAX_KMS_FILE);
            let xml = at(item, xml.map_err(|problem| format!("the KMS file cannot be read: {problem}")))?;
            let found = kms::receivers(&xml, transport_key.as_ref());
            at(item, found.map_err(|problem| format!("the KMS file {problem}")))?.into_iter().map(receiver).collect()
        }
        _ => {
            let users = get("users").map(|it| list(it, r#"a list, such as ["sip:a@mcptt.example"]"#)).transpose()?;
            let rand = get("rand").map(|it| octets(it, |len| (1..=255).contains(&len), "an even number of"));
            vec![Secret::Traffic(TrafficKey {
                key: array(item)?,
                id: get(&format!("{name}_id")).map(array).transpose()?.map(u32::from_be_bytes),
                rand: rand.transpose()?,
                users: users.into_iter().flatten().map(|it| text(it).map(str::to_owned)).collect::<TomlResult<_>>()?,
            })]
        }
    })
}

/// Hexadecimal digits as logs print them: after `0x`, or with colons or white space between.
fn octets(item: &TomlItem<'_>, fits: impl Fn(usize) -> bool, count: &str) -> TomlResult<Vec<u8>> {
    let text = item.get_ref().as_str().unwrap_or_default().trim().trim_start_matches("0x");
    let digits: String = text.split(|c: char| c == ':' || c.is_whitespace()).collect();
    let found = hex::decode(digits).ok().filter(|octets| fits(octets.len()));
    expect(item, found, &format!("{count} hexadecimal digits in quotes"))
}

fn array<const N: usize>(item: &TomlItem<'_>) -> TomlResult<[u8; N]> {
    octets(item, |len| len == N, &(2 * N).to_string()).map(|octets| std::array::from_fn(|index| octets[index]))
}
