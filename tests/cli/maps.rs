//! Map files, and solving in a map.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use gp_steam::Landmark;
use gp_steam::io::map_file;

use crate::support::{Desk, RECORDS, chunked, encodings, write_mcap};

fn read(text: impl AsRef<[u8]>) -> Result<Vec<Landmark>, String> {
    map_file::load(&Desk::new().write("m", text)).map_err(|error| error.to_string())
}

#[test]
fn a_map_is_read_in_every_form_and_encoding() {
    for text in [
        "version: 1\nlandmarks:\n- {id: 4, x: 1.5, y: -2.0}\n- {id: 0, x: 3.0, y: 1.0e-3}\n",
        "landmarks:\n  - id: 4\n    y: -2\n    x: 1.5\n    name: door\n  - {id: 0, x: 3, y: 1e-3}\n",
        "- {id: 4, x: 1.5, y: -2}\n- {id: 0, x: 3, y: 0.001}\n",
        "4, 1.5, -2\n0, 3, 0.001\n",
        "4.0e+00\t1.5\t-2\n0  3 0.001\n",
        "name;X;Y;ID\ndoor;1.5;-2;4\nfar wall;3;0.001;0\n",
    ] {
        for bytes in encodings(text) {
            assert_eq!(read(bytes).unwrap(), [Landmark::new(4, 1.5, -2.0), Landmark::new(0, 3.0, 0.001)]);
        }
    }
}

#[test]
fn a_survey_is_read_as_a_spreadsheet_saves_it() {
    for text in [
        "id,name,x,y\n4,north pillar,1.5,-2\n0,pillar 7,3,0.001\n",
        "name,id,x,y\n\"pillar, north; \"\"old\"\"\",4,1.5,-2\n6\" pipe,0,3,0.001\n",
        "name\tid\tx\ty\tz\npillar 7\t4\t1.5\t-2\t\n\t0\t3\t0.001\t9\n",
        "point #,id,x,y\npillar #3,4,1.5,-2\n\"pillar #4\",0,3,0.001\n",
        "id,note,x,y,\"seen\nby\"\n4,\"two\nlines\",1.5,-2,\n0,,3,0.001,\"A\n\nB\n\"\n",
        "Survey of hall 3,,\nDate,2024,\n,,\nid,x,y\n4,1.5,-2\n0,3,0.001\n\"\",\"\",\"\"\n",
        "Survey: hall 3\nid x y\n4 1.5 -2\n0 3 0.001\n",
        "[Hall 3]\nid,x,y,sure %\n4,1.5,-2,90\n0,3,0.001,\n",
        "Survey of hall;;\n4;1,5;-2\n0;3;0,001\n",
        "sep=;\nid;x;y\n4;1,5;-2\n0;3;1,0E-03\n",
        "\"sep=|\"\nid|x|y\n4|1.5|-2\n0|3|0.001\n",
        "4\t1,5\t-2\n0\t3\t0,001\n",
        "\"id\",\"x\",\"y\"\n\"4\",\"1,5\",\"-2\"\n\"0\",\"3\",\"0,001\"\n",
        ",id,,x,y,\n,4,,1.5,-2,a remark\n,0,,3,0.001,\n",
        ";4;;1,5;-2;\n;0;;3;0,001;\n",
        "id\tname\tx\ty\tnote\n4\tpillar 7\t1.5\t-2\t\n0\t\t3\t0.001\t9\n",
        "id,name,z,x,y,note\n4,\"pillar,north\",9,1.5,-2,\n0,door,9,3,0.001,\n",
        "id,name,x,y,note\n4,north pillar,1.5,-2\n#7,gone,1,1\n0,door,3,0.001,open\n",
        "\tid\tx\ty\tnote\n0\t4\t1.5\t-2\t\n1\t0\t3\t0.001\t\n",
        "\"name\" \"id\" \"x\" \"y\"\n\"north pillar\" 4 1.5 -2\n\"\" 0 3 0.001\n",
    ] {
        for text in [text.to_owned(), format!("\u{feff}{}", text.replace('\n', "\r\n"))] {
            let expected = vec![Landmark::new(4, 1.5, -2.0), Landmark::new(0, 3.0, 0.001)];
            assert_eq!(read(&text), Ok(expected), "{text}");
        }
    }
}

#[test]
fn a_number_is_read_as_a_spreadsheet_shows_it() {
    for (row, x) in [
        ("1;5,360;12,125", 5.36),
        ("1\t5,360\t0,125", 5.36),
        ("1 −2.25 0", -2.25),
        ("1,\"5,412,345.678\",0", 5_412_345.678),
        ("1\t−1.234,567\t0", -1234.567),
        ("1;1\u{a0}234,5;0", 1234.5),
        ("1;1'234.5;0", 1234.5),
    ] {
        assert_eq!(read(row).map(|map| map[0].x), Ok(x), "{row}");
    }
    for number in ["1,234,567", "1.234.567", "12.34,5", "0.234,5", "1,2.5", "1 234,5", "1.234,"] {
        let error = read(format!("id;x;y\n1;{number};0")).unwrap_err();
        assert!(
            error.contains(&format!("line 2: {number:?} is not a number; write a decimal point")),
            "{error}"
        );
    }
}

#[test]
fn a_survey_is_read_as_people_type_it() {
    for text in [
        "name\t\tid\tx\ty\tz,m\nthe_long_name\t4\t1.5\t-2\t9\ndoor\t\t0\t3\t0.001\t9\n",
        "id\t\tx\ty\n4\t1.5\t\t-2\n0\t\t3\t0.001\n",
        "id\tx\ty\n4\t1.5  -2\n0 3 0.001\n",
        "\"4\", \"1.5\", \"-2\" # door\n\"0\", \"3\", \"0.001\"\n",
        "id x y\n4,1.5,-2\n0;3;0.001\n",
        "id, name, x, y\n4, north pillar, 1.5, -2  # a \"remark\n0, door, 3, 0.001\n",
        "id,x,y,z # in metres,\"about\n4,1.5,-2,9\n#7,1,1,9\n0,3,0.001,9\n",
        "id\tx\ty\t# metres\n\t4\t1.5\t-2\n\t0\t3\t0.001\n",
        "\t4\t1.5\t-2\n0\t3\t\t0.001\n",
        "id;x;y;kind\n4;1.5;-2;\"\n0,3,0.001,\"\n",
        "id,x,y,kind\n4,1.5,-2,\"\n0,3,0.001,\"\n",
        "id,kind,x,y\n4,\",1.5,-2\n0,\",3,0.001\n",
        "id,x,y,\"size\n4,1.5,-2,6\"\n0,3,0.001\n",
        "id\tx\ty\t\n4\t\t1.5\t-2\n\t0\t3\t0.001\n",
        "\"id\"\t\"x\"\t\"y\"\n\"4\",\t\"1.5\",\t\"-2\"\n0 3 0.001\n",
        "\"4,1.5,-2\"\n\"0,3,0.001\"\n",
    ] {
        assert_eq!(read(text), Ok(vec![Landmark::new(4, 1.5, -2.0), Landmark::new(0, 3.0, 0.001)]), "{text}");
    }
}

#[test]
fn a_doubtful_survey_is_refused_with_the_line_the_value_and_the_fix() {
    for (text, words) in [
        ("1,2.x,3\n2,4,5\n", ["line 1", "\"2.x\"", "correct"]),
        ("l;2;3\n2;4;5\n", ["line 1", "\"l\"", "correct"]),
        ("Hall 3\n1,2\n2,4,5\n", ["line 2", "1,2", "2 columns, not 3"]),
        ("P1 2.5 3.5 0\n2,4,5\n", ["line 1", "P1 2.5", "start the line with #"]),
        ("Hall 3\nid,x,y\none,two,three\n2,4,5\n", ["line 3", "\"one\"", "correct"]),
        ("1,2.x,3\nid,x,y\n2,4,5\n", ["line 1", "1,2.x,3", "above the header"]),
        ("Hall 3\nid;north;east\n1;2;3\n", ["line 2", "id;north;east", "does not name id, x and y"]),
        ("Hall 3\nnr;e;n;h\n1;2;3;4\n", ["line 2", "nr;e;n;h", "does not name id, x and y"]),
        ("id\tx\ty\n1\t1,234\t5\n", ["line 2", "1.234 or 1234", "no thousands mark"]),
        ("1;2,5;3\n2;1.234;5\n", ["line 1", "\"1.234\" on line 2", "no thousands mark"]),
        ("id,x,y,\n1,2,5,3\n", ["line 2", "\"3\" is in column 4", "decimal points"]),
        ("id,x,y\n7,\"1,5\",\n", ["line 2", "column 3 is empty", "complete"]),
        ("id,x,y,z,note\n7,\"1,234\",2,,\n", ["line 2", "1.234 or 1234", "no thousands mark"]),
        ("id\tname\tx\ty\tnote\n4\tpillar 7\t1.5\t#N/A\t\n", ["line 2", "#N/A", "correct"]),
        ("id\tx\ty\tz\n1\t\t2\t3\n", ["line 2", "column 2 is empty", "complete"]),
        ("name\tid\tx\ty\npillar 7\t4\t1.5\t\n", ["line 2", "column 4 is empty", "complete"]),
        ("1\t2,5\t3\n2\t4\t5\t6\n", ["line 2", "4 columns", "header"]),
        ("point name\tid\tx\ty\tz\na\t1\t2\t3\t4\t5\t6\n", ["line 2", "7 columns", "header"]),
        ("1,,2,3\n2,4,5,6\n", ["line 2", "column 2", "header"]),
        ("\tid\tx\ty\n0\t4\t\t-2\n", ["line 2", "column 3 is empty", "complete"]),
        (
            "id, name, x, y\n4, \"pillar, north\", 1.5, -2\n",
            ["line 2", "pillar, north", "right after the separator"],
        ),
        ("id,x,y,name\n1,2,3,\"north pillar\n2,4,5,a door\n", ["line 2", "north pillar", "close it"]),
        ("id,name,x,y,kind\n1,a b,2,3,\"\n2,c,4,5,\"\n", ["line 2", "stray quote", "close it"]),
        ("name;id;x;y\n#3;1;2,5;3\ndoor;2;4,5;6\n", ["line 2", "#3;1", "in quotes"]),
        ("note\t\tid\t\tx\t\ty\nn p\t\t5\t2\t1.5\t\t8\n", ["line 2", "\"2\" is in column 4", "header"]),
        ("id name x y\n4 pillar 7 1.5 2\n", ["line 2", "5 columns", "in quotes"]),
        ("id,x,y,note\n1,2,3,\"a\nb\"\n2,x,3\n", ["line 4", "\"x\"", "correct"]),
        (&format!("1,2,3\n2{}", ",".repeat(2 << 20)), ["line 2", "limit", "1 MiB"]),
    ] {
        let error = read(text).unwrap_err();
        assert!(words.iter().all(|word| error.contains(word)), "{words:?} not in: {error}");
    }
}

#[test]
fn a_bad_map_is_refused_with_its_cause() {
    for (text, cause) in [
        ("", "empty"),
        ("version: 3\nlandmarks: {a: 1}", "version 3"),
        ("image: map.pgm\nresolution: 0.05", "not a landmark map"),
        ("landmarks:\n- {id: 1, x: 0}", "missing field `y`"),
        ("landmarks:\n- {id: 1, x: .nan, y: 0}", "landmark 1 is at NaN"),
        ("landmarks:\n- {id: 1, x: 1,5, y: 2,5}", "decimal point"),
        ("landmarks:\n- {id: 1, x: 0, y: 0, covariance: [1, 2, 2, 1]}", "positive semi-definite"),
        ("1 0 0\n1 2 2", "landmark 1 is listed twice"),
        ("-1 0 0", "negative id"),
        ("1 0,5 2", "decimal point"),
        ("1 0 0\n2 0 0 0", "line 2"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_large_map_comes_back_exactly() {
    let landmark = |id: i32| {
        let mut landmark = Landmark::new(id, f64::from(id) / 3.0, -1e-7 * f64::from(id));
        landmark.covariance = (id % 2 == 0).then_some([1e-9, -1e-10, -1e-10, 0.3]);
        landmark
    };
    let desk = Desk::new();
    for map in [Vec::new(), (0..100_000).map(landmark).collect()] {
        map_file::save(&desk.path("m.yaml"), &map).unwrap();
        assert!(map_file::load(&desk.path("m.yaml")).unwrap() == map);
        // Any other layout goes through the YAML parser.
        assert!(read(format!("---\n{}", desk.read("m.yaml"))).unwrap() == map);
    }
}

#[test]
fn saving_keeps_links_and_permissions_and_refuses_what_would_not_load() {
    let desk = Desk::new();
    let (target, link, map) =
        (desk.write("site.yaml", "old"), desk.path("link.yaml"), [Landmark::new(1, 2.0, 3.0)]);
    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&target, &link).unwrap();
    map_file::save(&link, &map).unwrap();
    assert!(map_file::save(&link, &[Landmark::new(1, f64::NAN, 0.0)]).is_err());
    assert!(link.is_symlink());
    assert_eq!(fs::metadata(&target).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(map_file::load(&target).unwrap(), map);
}

#[test]
fn a_full_disk_or_a_kill_during_a_save_leaves_the_old_map() {
    let desk = Desk::with_run();
    let rows: String = (100..1000).map(|id| format!("{id} {id} 500\n")).collect();
    desk.write("far.txt", rows);
    let solve = "solve sim/bag --out out --duration 1 -p map.load:=far.txt -p initial_pose:=[0,0,0]";
    let solve: Vec<_> = solve.split(' ').collect();
    desk.run_after(":", &solve).succeeds();
    let old = desk.read("out/map.yaml");
    // Only the map is past this limit on a file's size. Its signal kills; ignored, it makes the write fail.
    assert_eq!(desk.run_after("ulimit -c 0; ulimit -f 20", &solve).code, None);
    assert!(desk.read("out/map.yaml") == old);
    desk.run_after("trap '' XFSZ; ulimit -f 20", &solve).fails(1, &["map.yaml: cannot be written"]);
    assert!(desk.read("out/map.yaml") == old);
}

#[test]
fn a_fixed_map_localizes_with_or_without_an_initial_pose() {
    let desk = Desk::with_run();
    let survey = map_file::load(&desk.path("sim/map.yaml")).unwrap();
    for extra in ["--mode window --start 10", "--mode batch --start 10", "-p initial_pose:=[0.2,-0.2,0.1]"] {
        let flags =
            "-p map.load:=sim/map.yaml -p map.fixed:=true -p map.save:=kept.yaml --truth sim/truth.tum";
        desk.solve(&format!("sim/bag {flags} {extra}")).succeeds();
        assert!(desk.figure("/errors/smoothed/unaligned/position_rmse") < 0.03, "{extra}");
        assert_eq!(desk.summary()["errors"]["nees"]["frame"], "map");
        let kept = map_file::load(&desk.path("kept.yaml")).unwrap();
        assert!(kept.iter().map(|l| (l.id, l.x, l.y)).eq(survey.iter().map(|l| (l.id, l.x, l.y))));
    }
}

#[test]
fn a_new_map_starts_at_the_initial_pose() {
    let desk = Desk::with_run();
    desk.solve("sim/bag -p initial_pose:=[10,-20,1]").succeeds();
    let first = &desk.rows("out/states.csv")[0];
    assert!([10.0, -20.0, 1.0].iter().zip(&first[1..]).all(|(given, found)| (given - found).abs() < 1e-4));
}

#[test]
fn a_survey_in_the_output_folder_is_kept() {
    let desk = Desk::with_run();
    let survey = desk.read("sim/map.yaml");
    desk.run("solve sim/bag --out sim").succeeds().says(&["map.1.yaml"]);
    desk.run("solve sim/bag --out sim").succeeds();
    assert_eq!(desk.read("sim/map.1.yaml"), survey);
    assert!(!desk.path("sim/map.2.yaml").exists());
}

#[test]
fn a_larger_map_at_map_save_is_kept() {
    let desk = Desk::with_run();
    let finished = desk.read("sim/map.yaml");
    desk.write("site.yaml", &finished);
    desk.solve("sim/bag -r landmarks:= -p map.save:=site.yaml").succeeds().says(&["site.yaml.previous"]);
    assert_eq!(desk.read("site.yaml"), desk.read("out/map.yaml"));
    assert_eq!(desk.read("site.yaml.previous"), finished);
}

#[test]
fn ids_that_the_estimator_assigned_do_not_pair_landmarks_with_a_survey() {
    let desk = Desk::new();
    let mut records = RECORDS.clone();
    for record in records.iter_mut().filter(|record| record.topic == "/landmarks") {
        // After the header and the count, each observation starts with its id.
        record.data[28..].chunks_mut(48).for_each(|observation| observation[..4].fill(0xff));
    }
    write_mcap(&desk.path("b.mcap"), chunked(), &records);
    desk.solve("b.mcap").succeeds();
    // Another run finds the same landmarks in another order.
    desk.write(
        "survey.yaml",
        desk.read("out/map.yaml").replace("id: 1000000,", "id: 7,").replace("id: 1000001,", "id: 1000000,"),
    );
    desk.solve("b.mcap --truth-map survey.yaml").succeeds();
    assert_eq!(desk.figure("/errors/map/missing"), 0.0);
    assert!(desk.figure("/errors/map/rmse_own_fit") < 1e-3);
}
