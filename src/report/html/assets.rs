//! Puts the page's markup, style sheets and script modules into one text.

macro_rules! files {
    ($folder:literal, $extension:literal: $($name:literal)*) => {
        &[$(include_str!(concat!($folder, "/", $name, ".", $extension))),*]
    };
}

const STYLES: &[&str] = files!("style", "css": "base" "widgets" "table" "charts" "ladder" "call" "print");

/// Each comes after those that it imports. They share one scope in the page, so no two declare the same name.
const MODULES: &[&str] = files!("app", "js":
    "dom" "lists" "time" "report" "route" "widgets" "words" "about-view" "finding-details" "table" "finding-lists"
    "press-lists" "bar" "call-list" "test-steps" "call/rows" "call/speeches" "call/stretches" "call/parts" "call/scene"
    "call/hearing" "call/ranking" "call/lane-chart" "call/details" "call/ladder-lines" "call/layout" "call/ladder"
    "call/lanes" "call/tabs" "call/toolbar" "call/screen" "access-plot" "capture-list" "overview" "points"
    "capture-view" "coverage-view" "list-views" "place" "print" "search" "search-view" "theme" "main"
);

/// The code of a module, without its imports and the word `export`.
fn unwrapped(module: &str) -> String {
    let mut code = String::new();
    let mut is_in_import = false;
    for line in module.lines() {
        if is_in_import || line.starts_with("import ") {
            is_in_import = !line.ends_with(';');
        } else {
            code.push_str(line.strip_prefix("export ").unwrap_or(line));
            code.push('\n');
        }
    }
    code
}

/// The page without its data, whose place is marked by `<!--data-->`.
pub fn page() -> String {
    let script = String::from_iter(MODULES.iter().map(|module| unwrapped(module)));
    include_str!("page.html")
        .replace("<!--style-->", &format!("<style>\n{}</style>", STYLES.concat()))
        .replace("<!--script-->", &format!("<script type=\"module\">\n{script}</script>"))
}

#[test]
fn a_module_loses_its_imports_and_keeps_its_code() {
    let module = "import { a } from \"./a.js\";\nimport {\n  b,\n} from \"./b.js\";\nexport const c = a + b;\n";
    assert_eq!(unwrapped(module), "const c = a + b;\n");
}

#[test]
fn every_module_comes_after_those_that_it_imports() {
    let mut exported = Vec::new();
    for module in MODULES {
        let imports = module.split("\nimport {").skip(1).filter_map(|rest| rest.split_once('}'));
        for name in imports.flat_map(|(names, _)| names.split(',')).map(str::trim).filter(|name| !name.is_empty()) {
            assert!(exported.contains(&name), "{name} is imported before a listed module exports it");
        }
        let declarations = module.lines().filter_map(|line| line.strip_prefix("export "));
        exported.extend(declarations.filter_map(|line| line.split([' ', '(']).nth(1)));
    }
}
