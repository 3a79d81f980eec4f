//! The page of `numalock report --html`, as Chromium lays it out.

use crate::desk::{Desk, assert_has, count, list, parse};

/// A name that would be an element if it were not escaped. No file name can hold a slash.
const NAME: &str = "<img src=x onerror=alert(1)>&amp;";

/// Looks into the page from a frame around it, and leaves its findings as its own text.
const INSPECTOR: &str = r#"<!DOCTYPE html>
<iframe src="page.html" width="1200" height="900" onload="
  const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const isVisible = element => element.getBoundingClientRect().width > 1 && element.getBoundingClientRect().height > 1;
  document.body.textContent = JSON.stringify({
    text: page.body.innerText,
    title: page.title,
    foreign: all('script, img, link, iframe, [src], [href]:not([href^=\'#\'])').length,
    deadLinks: all('a').filter(link => !page.querySelector(link.hash)).length,
    bars: all('svg').map(chart => [...chart.querySelectorAll('rect[fill=\'#C8500F\']')].filter(isVisible).length),
    flames: all('.flame').map(graph => [...graph.children].filter(isVisible).length),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  })"></iframe>"#;

#[test]
fn the_page_draws_its_charts_and_shows_names_as_text() {
    let desk = Desk::new();
    desk.write("inspector.html", INSPECTOR);
    desk.output(&format!(
        r#"cp "$FIXTURES/bank.cpp" '{NAME}.cpp'; c++ -g -O2 -pthread '{NAME}.cpp' -o '{NAME}'
        numalock run --stats s.json './{NAME}'; numalock report s.json --html page.html"#
    ));
    // Ubuntu has Chromium only as a snap, which scripts/test does not install.
    if !desk.run("command -v chromium").succeeded() && std::env::var_os("CI").is_none() {
        return eprintln!("skipped: chromium is not installed");
    }
    let outcome = desk.run(
        r#"[ "$(id -u)" != 0 ] || as_root=--no-sandbox
        chromium --headless $as_root --disable-gpu --disable-quic --no-first-run --disable-background-networking \
            --disable-component-update --disable-sync --host-resolver-rules='MAP * ~NOTFOUND' --user-data-dir=browser \
            --allow-file-access-from-files --dump-dom "file://$PWD/inspector.html""#,
    );
    let body = outcome.stdout.split_once("<body>").and_then(|(_, rest)| rest.split_once("</body>"));
    let body = body.unwrap_or_else(|| panic!("{outcome}")).0;
    let found = parse(&body.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&"));

    let text = found["text"].as_str().expect("text");
    assert_has(
        text,
        &[
            &format!("{NAME} (process"),
            &format!("void bank::deposit<long>(long) ({NAME}.cpp:"),
            "bank::ledger",
        ],
    );
    assert_has(found["title"].as_str().expect("a title"), &[NAME]);
    assert_eq!(["foreign", "deadLinks", "overflow"].map(|key| count(&found[key])), [0; 3], "{found:#}");
    let flames = list(&found["flames"]);
    assert!(flames.len() == 2 && flames.iter().all(|frames| count(frames) > 1), "{found:#}");
    let bars = list(&found["bars"]);
    assert!(bars.len() == 2 && bars.iter().all(|bars| count(bars) > 0), "{found:#}");
}
