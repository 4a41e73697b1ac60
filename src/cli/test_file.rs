//! Which test file goes with which capture: `NAME.test.toml` lies beside `NAME.pcap`.

use std::path::{Path, PathBuf};

const ENDING: &str = ".test.toml";
pub const COMPRESSED: [&str; 3] = ["gz", "zst", "xz"];

/// Whether a file is named as a test file, and is not what an editor or macOS leaves beside one.
pub fn is_test_file(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.ends_with(ENDING) && !name.starts_with("._") && !name.starts_with(".#")
}

/// Whether a file that is no test file looks meant as one, as do `NAME.tests.toml` and Notepad's `NAME.test.toml.txt`.
pub fn is_misnamed(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let endings = ["test.toml", "tests.toml", "test.toml.txt", "test.toml.toml", "test.tml"];
    !name.starts_with('.') && endings.iter().any(|ending| name.ends_with(ending))
}

/// The paths that the test file of a capture can have: without the capture's extension, or else with it.
fn candidates(capture: &Path) -> [PathBuf; 2] {
    let is_compressed =
        capture.extension().is_some_and(|it| COMPRESSED.iter().any(|known| it.eq_ignore_ascii_case(known)));
    let plain = if is_compressed { capture.with_extension("") } else { capture.into() };
    [plain.with_extension(""), plain].map(|stem| {
        let mut path = stem.into_os_string();
        path.push(ENDING);
        path.into()
    })
}

/// A dangling link counts, so that it is an error and no capture goes without its test unnoticed.
pub fn of(capture: &Path) -> Option<PathBuf> {
    candidates(capture).into_iter().find(|path| path.symlink_metadata().is_ok())
}

/// The files beside a test file that have it as theirs, captures or not.
pub fn owners(test_file: &Path) -> Vec<PathBuf> {
    let folder = test_file.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new("."));
    let beside = folder.read_dir().into_iter().flatten().flatten().map(|it| test_file.with_file_name(it.file_name()));
    let is_owner = |path: &PathBuf| {
        candidates(path).iter().any(|it| it == test_file) && of(path).is_some_and(|it| it == test_file)
    };
    beside.filter(is_owner).collect()
}
