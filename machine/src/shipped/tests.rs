use super::*;

#[test]
fn each_is_whole_and_says_where_its_figures_come_from() {
    for shipped in Shipped::ALL {
        let (name, profile) = (shipped.name, shipped.profile().unwrap());
        let all: Vec<u16> = (0..shipped.cpus as u16).collect();
        let tour = profile.tsp_order.clone().unwrap();
        for mut cpus in
            [profile.nodes.clone().unwrap().concat(), profile.domains.clone().unwrap().concat(), tour]
        {
            cpus.sort_unstable();
            assert_eq!(cpus, all, "{name}");
        }
        assert!(!profile.origin.published.is_empty() && !profile.origin.derived.is_empty(), "{name}");
        assert!(profile.origin.measured.is_empty() && profile.cpu_model.is_some(), "{name}");
        assert_eq!(profile.to_json(), shipped.json, "{name}");
    }
}

#[test]
fn the_solver_finds_no_shorter_tour() {
    for shipped in Shipped::ALL {
        let profile = shipped.profile().unwrap();
        let latencies = profile.latencies();
        let [own, solved] =
            [profile.tsp_order.unwrap(), latencies.tour()].map(|tour| latencies.mean_hop(&tour));
        assert!(own <= solved + 1e-6, "{}: {own} against {solved}", shipped.name);
    }
}

#[test]
fn every_file_is_built_in() {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../profiles")).unwrap();
    let files: BTreeSet<_> = files.map(|file| file.unwrap().file_name().into_string().unwrap()).collect();
    assert_eq!(files, Shipped::ALL.iter().map(|shipped| format!("{}.json", shipped.name)).collect());
}
