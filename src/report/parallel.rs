//! Renders the files of a report on all threads, and writes them in order.
//!
//! With thousands of small captures, one thread that rendered them all would limit what more cores give.

use rayon::prelude::*;
use serde::ser::{Error, SerializeSeq};
use serde::{Serialize, Serializer};
use serde_json::value::RawValue;
use std::io::{self, Write};

/// Fewer files are not worth waking the threads for.
const MANY: usize = 16;
/// Files whose text is in memory at a time.
const BATCH: usize = 1_024;

fn rendered<T: Sync, R: Send>(files: &[T], render: impl Fn(&T) -> R + Sync) -> impl Iterator<Item = R> {
    files.chunks(BATCH).flat_map(move |batch| batch.par_iter().map(&render).collect::<Vec<_>>())
}

pub fn write_each<T: Sync>(
    out: &mut dyn Write,
    files: &[T],
    write: impl Fn(&mut dyn Write, &T) -> io::Result<()> + Sync,
) -> io::Result<()> {
    if files.len() < MANY {
        return files.iter().try_for_each(|file| write(out, file));
    }
    let render = |file: &T| {
        let mut text = Vec::with_capacity(256);
        write(&mut text, file).map(|()| text)
    };
    rendered(files, render).try_for_each(|text| out.write_all(&text?))
}

/// For the `files` of a report, indented as [`super::json`] has them.
pub fn serialize_each<T: Serialize + Sync, S: Serializer>(files: &[T], serializer: S) -> Result<S::Ok, S::Error> {
    if files.len() < MANY {
        return files.serialize(serializer);
    }
    // JSON has no line break inside a string.
    let render = |file: &T| RawValue::from_string(serde_json::to_string_pretty(file)?.replace('\n', "\n    "));
    let mut list = serializer.serialize_seq(Some(files.len()))?;
    rendered(files, render).try_for_each(|json| list.serialize_element(&json.map_err(Error::custom)?))?;
    list.end()
}

#[cfg(test)]
mod tests {
    use super::*;

    const COUNTS: [usize; 5] = [0, MANY - 1, MANY, BATCH, 2 * BATCH + 1];

    #[test]
    fn text_comes_in_order() {
        for count in COUNTS {
            let (files, mut out): (Vec<_>, _) = ((0..count).collect(), Vec::new());
            write_each(&mut out, &files, |out, file| writeln!(out, "{file}")).unwrap();
            assert_eq!(String::from_utf8(out).unwrap(), files.iter().map(|it| format!("{it}\n")).collect::<String>());
        }
    }

    #[test]
    fn json_is_the_same_text_as_from_one_thread() {
        #[derive(Serialize)]
        struct Report<'a> {
            #[serde(serialize_with = "serialize_each")]
            files: &'a [serde_json::Value],
        }
        for count in COUNTS {
            let files: Vec<_> = (0..count).map(|it| serde_json::json!({"a": [it], "b": [], "c": "x\ny"})).collect();
            let expected = serde_json::to_string_pretty(&serde_json::json!({"files": files})).unwrap();
            assert_eq!(serde_json::to_string_pretty(&Report { files: &files }).unwrap(), expected);
        }
    }
}
