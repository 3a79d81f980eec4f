//! Least squares, for a polynomial of at most the second degree.

/// How many times larger one `x` must be than another to count as apart. A curve through points that are closer
/// follows their noise.
const APART: f64 = 1.25;
/// Significant digits of a coefficient. L_s is a whole number of at most three.
const DIGITS: usize = 4;

/// The coefficients, lowest first, for points `(x, y)` with `x` above 0. Too few points that are apart give a line
/// or a constant, and no point gives nothing.
pub(super) fn quadratic(points: &[(f64, f64)]) -> Option<[f64; 3]> {
    let mut places: Vec<f64> = points.iter().map(|&(x, _)| x).collect();
    places.sort_by(f64::total_cmp);
    places.dedup_by(|next, kept| *next < *kept * APART);
    let terms = places.len().min(3);

    // The normal equations, with their right-hand side last. Being positive definite, they need no pivoting.
    let mut rows = [[0.0; 4]; 3];
    for &(x, y) in points {
        let values = [1.0, x, x * x, y];
        for (row, weight) in rows.iter_mut().zip(values) {
            row.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
        }
    }
    for term in 0..terms {
        let pivot = rows[term].map(|value| value / rows[term][term]);
        for row in &mut rows {
            let factor = row[term];
            row.iter_mut().zip(pivot).for_each(|(value, pivot)| *value -= factor * pivot);
        }
        rows[term] = pivot;
    }
    let rounded = |value: f64| format!("{value:.*e}", DIGITS - 1).parse().unwrap_or(value);
    (terms > 0).then(|| std::array::from_fn(|term| if term < terms { rounded(rows[term][3]) } else { 0.0 }))
}
