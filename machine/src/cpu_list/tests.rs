use super::*;

#[test]
fn reads_ranges_and_single_numbers() {
    assert_eq!(parse("0-2,8,10-11\n"), Some(vec![0, 1, 2, 8, 10, 11]));
    assert_eq!(parse("3\n\0"), Some(vec![3]));
    assert_eq!(parse("\n"), Some(vec![]));
}

#[test]
fn drops_numbers_past_the_limit() {
    assert_eq!(parse(&format!("8190-{}", usize::MAX)), Some(vec![8190, 8191]));
    assert_eq!(parse("1,65536"), Some(vec![1]));
}

#[test]
fn refuses_what_the_kernel_never_writes() {
    for text in ["x", "1-", "-1", "3-1", "1,,2", "1-2-3", "0-4,4", "99999999999999999999999"] {
        assert_eq!(parse(text), None, "{text}");
    }
}
