from click.testing import CliRunner

from shockbayes.cli import main

SYSTEM = 'format = 1\n[structure]\nseries = ["A", "B"]\n'


def test_warnings_and_errors_name_flags(save):
    def run(content, *flags):
        files = map(str, [save(SYSTEM, "system.toml"), save(content)])
        return CliRunner().invoke(main, ["fit", *files, *flags], catch_exceptions=False)

    modes = "time,mode,tl\n120,A,5\n340,,9\n0,,0\n90,B,0"
    refused = run(modes, "--column", "failed=mode")
    assert refused.exit_code == 2
    assert refused.stderr.endswith('pass --status ""=working or --status ""=failed.\n')

    result = run(modes, "--column", "failed=mode", "--status", "=working", "--seed", "1")
    assert result.exit_code == 0
    assert "2 failed, 2 working. Columns not used: 'tl'." in result.stdout
    (line,) = (line for line in result.stderr.splitlines() if "'tl'" in line)
    assert line.startswith("Warning: ")
    assert line.endswith("If not, pass --ignore tl.")
