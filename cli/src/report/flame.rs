//! Flame graphs for the page. They are plain elements, since those that `inferno` draws need a script to fit their text.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::ledger::add;
use super::samples::{Measure, Sample};
use crate::units::{nanos, percent, share};

/// The height of a frame in pixels, as in the style sheet.
const ROW_HEIGHT: usize = 19;
/// The share of the width below which a frame would be about a pixel wide, and is left out.
const NARROWEST: f64 = 0.001;

/// A function as reached by one way, or a lock.
#[derive(Default)]
struct Node {
    nanos: u64,
    /// For when the pointer is over it.
    full_name: String,
    /// By whether they are locks, and by name.
    above: BTreeMap<(bool, String), Node>,
}

/// `None` if nothing was measured.
pub fn graph(samples: &[Sample], measure: Measure) -> Option<Markup> {
    let mut root = Node::default();
    for sample in samples.iter().filter(|sample| sample.measure == measure) {
        add(&mut root.nanos, sample.nanos);
        let functions = sample.stack.iter().rev().map(|frame| ((false, frame.short()), frame.name()));
        let mut node = &mut root;
        for (key, full_name) in functions.chain([((true, sample.lock.to_string()), sample.lock.to_string())])
        {
            node = node.above.entry(key).or_insert_with(|| Node { full_name, ..Node::default() });
            add(&mut node.nanos, sample.nanos);
        }
    }
    let (mut boxes, mut unvisited, mut height) = (Vec::new(), vec![(&root, 0.0, 0)], 0);
    while let Some((below, mut left, bottom)) = unvisited.pop() {
        for ((is_lock, name), node) in &below.above {
            let width = share(node.nanos, root.nanos);
            if width >= NARROWEST {
                let place =
                    format!("left:{:.3}%;width:{:.3}%;bottom:{bottom}px", left * 100.0, width * 100.0);
                let title = format!("{}: {}, {}", node.full_name, nanos(node.nanos), percent(width));
                boxes.push(html! { span.top[*is_lock] style=(place) title=(title) { (name) } });
                unvisited.push((node, left, bottom + ROW_HEIGHT));
                height = height.max(bottom + ROW_HEIGHT);
            }
            left += width;
        }
    }
    (root.nanos != 0).then(|| {
        html! { figure {
            div.flame style={ "height:" (height) "px" } { @for each in boxes { (each) } }
            figcaption { "The whole width is " (nanos(root.nanos)) ". Each function stands on its caller, with the lock on top." }
        } }
    })
}
