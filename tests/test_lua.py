"""Lua as a script sees it: Redis's values, errors and libraries, and no way out of the sandbox."""

import pytest

from harness import ReplyError


def evals(*scripts):
    return [["EVAL", script, 0] for script in scripts]


def returns(*expressions):
    """Each expression's values as text, so that neither fractions nor nils are lost."""
    show = (
        "local function show(...) local t = {} for i = 1, select('#', ...) do"
        " local v = select(i, ...)"
        " t[i] = type(v) == 'table' and cjson.encode(v)"
        " or type(v) == 'number' and string.format('%.17g', v) or tostring(v) end return t end"
    )
    return evals(*(f"{show} return show({expression})" for expression in expressions))


def test_lua_values_become_replies(same):
    values = [
        *("nil", "true", "false", "-3.99", "2^63", "0/0", "'a\\0b'", "1, 2", "type", "cjson.null"),
        *("{}", "{1, {2, {'x'}}, false, nil, 5}", "{a = 1}", "{ok = 'fi\\nne'}", "{ok = 1}"),
        *("{err = 'MY bad'}", "{1, {err = 'ERR inner'}}", "{double = 1.5}", "{big_number = '12'}"),
        *("{map = {a = {1}}}", "{set = {a = true}}", "{verbatim_string = {format = 'txt'}}"),
        "{verbatim_string = {format = 'txt', string = 'hi'}}",
        "setmetatable({}, {__index = function() return 1 end})",
        *("redis.status_reply('A b')", "redis.status_reply()", "redis.error_reply('-A b')"),
        *("redis.error_reply('word')", "redis.error_reply(1)", "redis.sha1hex(12)"),
    ]
    for protocol in (2, 3):
        same(*evals(*(f"redis.setresp({protocol}) return {value}" for value in values)))


def test_replies_become_lua_values(same):
    same("SET s v", "HSET h f v", "SADD set m", "ZADD z 1.5 m", "RPUSH l a b")
    calls = [
        *("'get', 's'", "'get', 'none'", "'ping'", "'llen', 'l'", "'lrange', 'l', 0, -1"),
        *("'hgetall', 'h'", "'smembers', 'set'", "'zscore', 'z', 'm'", "'mget', 's', 'none'"),
        *("'lpop', 'none', 2", "'echo', 2^53", "'echo', -0.5", "'echo', 2e8"),
    ]
    for protocol in (2, 3):
        scripts = (
            f"redis.setresp({protocol}) return cjson.encode{{redis.call({c})}}" for c in calls
        )
        same(*evals(*scripts))


def test_a_call_can_have_as_many_arguments_as_unpack_gives(same):
    script = (
        "local t = {} for i = 1, 7999 do t[i] = i end return redis.call('rpush', 'l', unpack(t))"
    )
    same(["EVAL", script, 0], "LINDEX l -1")


def test_errors_are_worded_as_in_redis(same):
    same("SET s v")
    same(
        *evals(
            *("return +", "\n\nerror('boom')", "error({err = 'MY own'})", "error('bare', 0)"),
            *("return missing", "fresh = 1", "local t = nil return t.x", "redis.call()"),
            *("redis.call('incr', 's')", "return redis.pcall('lpop', 's')", "redis.call('get')"),
            *("redis.call('nosuch')", "redis.call('multi')", "redis.setresp(4)", "redis.log(1)"),
            *("return {pcall(redis.call, 'incr', 's')}", "return {pcall(error, 'x')}"),
            *("redis.set_repl(9)", "redis.sha1hex()", "redis.acl_check_cmd('nosuch')"),
            "return {xpcall(function() error('x') end, function(e) return e .. '!' end)}",
            "return {xpcall(function() return 1, 2 end, error)}",
            *("return {loadstring('return +')}", "return loadstring('return 7')()"),
            "local n = 0 return load(function() n = n + 1 return ({'return', ' 8'})[n] end)()",
            *(
                "#!lua flags=what\nreturn 1",
                "#!js\nreturn 1",
                "#!lua x=y\n",
                "#!lua",
                "#!lua\n\nx()",
            ),
            "#!lua flags=no-writes\nreturn redis.call('del', 's')",
        ),
        *("EVAL 'return 1' -1", "EVAL 'return 1' 2 k", "EVAL 'return 1' x"),
        ["EVAL_RO", "return redis.call('del', 's')", 0],
        ["EVAL_RO", "#!lua\nreturn 1", 0],
    )


def test_cjson(same):
    values = [
        *(
            "{}",
            "{1, 'a', true, cjson.null}",
            "{a = {b = {}}}",
            "{[1] = 1, [4] = 4}",
            "{[1.5] = 1}",
        ),
        *("{[20] = 1}", "{[true] = 1}", "type", "0/0", "'\\0\\31\\127/\"\\\\\\n\\255'", "nil"),
        "{0.1, -0, 1e14, 1e15, 123456789012345678, 1/3, 1e-4, 1e-5, 99999999999999.9, 1e300}",
    ]
    texts = [
        *("[]", ' {"a" : [1, null, true] } ', r'"\u00e9\ud83d\ude00\n\/"', "[1e3, -0.5, 1E-2]"),
        *("[0x1F, +1, 007, 1.]", "-Infinity", "", "[1,]", "[1 2]", '{"a" 1}', "{1:2}", '{"a":1'),
        *("1 2", '"open', r'"\x"', r'"\ud83d"', r'"\u12"', "nul", "-", "1e", "[" * 1001),
    ]
    same(
        *returns(*(f"cjson.encode({value})" for value in values)),
        *returns(*(f"cjson.decode([==[{text}]==])" for text in texts)),
        *returns("cjson.encode()", "cjson.decode({})", "cjson.encode_max_depth(0)"),
        *returns("cjson.encode_sparse_array(true)", "cjson.encode({[20] = 1})"),
        *returns("cjson.encode_number_precision(3)", "cjson.encode({1234, 0.12345, 999.9})"),
        *returns("cjson.encode_invalid_numbers('null')", "cjson.encode({1/0})"),
        *returns(
            "cjson.decode_invalid_numbers(false)", "cjson.decode('01')", "cjson.decode('inf')"
        ),
    )


def test_cmsgpack(same):
    edges = [2**bits + step for bits in (5, 7, 8, 15, 16, 31, 32, 53) for step in (-1, 0, 1)]
    values = [
        *(str(sign * edge) for edge in edges for sign in (1, -1)),
        *("0.5", "0.1", "1/0", "2^63", "-2^63", "nil, true, false", "{}", "{1, {2}}", "{a = 1}"),
        *(f"('x'):rep({size})" for size in (0, 31, 32, 255, 256, 65536)),
        *("{('x'):rep(16):byte(1, -1)}", "{[1] = 1, [3] = 3}", "type"),
    ]
    same(
        *returns(*(f"cmsgpack.pack({value})" for value in values)),
        *returns(*(f"cmsgpack.unpack(cmsgpack.pack({value}))" for value in values)),
        *evals("local t = {} t[1] = t return cmsgpack.pack(t)"),
        *returns(
            *(f"cmsgpack.unpack('{bad}')" for bad in (r"\145", r"\193", r"\221\255\255\255\255"))
        ),
        *returns(*(rf"cmsgpack.unpack_one('\1\2', {offset})" for offset in (0, 1, 2, 3))),
        *returns(r"cmsgpack.unpack_limit('\1\2\3', 2)", "cmsgpack.pack()"),
    )


def test_struct(same):
    cases = [
        *("'>bBhHiIlL', -1, 255, -2, 2, -3, 3, -4, 4", "'<i3 I3 x f d', -2, 70000, 0.5, 0.1"),
        *("'!4 b i !2 b d', 1, 2, 3, 4", "'s c2 c', 'ab', 'cde', 'f'", "'B c0', 3, 'abc'"),
        *("'i16', 5", "'i33', 1", "'!3', 1", "'i', 'x'"),
    ]
    formats = [case[: case.index("'", 1) + 1] for case in cases]
    same(
        *returns(*(f"struct.pack({case})" for case in cases)),
        *returns(*(f"struct.unpack({f}, struct.pack({c}))" for f, c in zip(formats, cases))),
        *returns(*(f"struct.size({format})" for format in formats)),
        *returns(*(f"struct.unpack('H', 'abc', {position})" for position in (0, 2, 3, 9))),
        *returns("struct.unpack('s', 'abc')", "struct.unpack('c0', 'abc')"),
        *returns("struct.pack('z', 1)"),
    )
    # Redis blames the argument after this one.
    with pytest.raises(ReplyError, match="#2 to 'pack' .string too short"):
        same.baton("EVAL", "struct.pack('c5', 'ab')", 0)


def test_bit_and_seeded_random_numbers(same):
    binary = ["band", "bor", "bxor", "lshift", "rshift", "arshift", "rol", "ror", "tohex"]
    operands = ["0x87654321, 4", "-1, 33", "2^40 + 5, -3", "2.5, '1'"]
    same(
        *returns(*(f"bit.{name}({pair})" for name in binary for pair in operands)),
        *returns(
            "bit.tobit(2^31), bit.bnot(0), bit.bswap(0x12345678), bit.tohex(255)", "bit.bor({})"
        ),
        *returns("math.randomseed(7), math.random(), math.random(9), math.random(-5, 5)"),
        *returns("math.random(0)"),
    )


@pytest.mark.parametrize(
    ("message", "scripts"),
    [
        (
            "nonexistent global variable",
            [f"return {name}" for name in ("io", "os", "debug", "require", "dofile", "loadfile")]
            + [f"return {name}" for name in ("print", "getfenv", "setfenv", "newproxy")],
        ),
        (
            "readonly table",
            [
                *("redis = 1", "redis.call = 1", "string.len = 1", "rawset(_G, 'x', 1)"),
                *("rawset(cjson, 'x', 1)", "setmetatable(_G, {})", "table.insert(math, 1)"),
                *("getmetatable(_G).__index = {}", "getmetatable('').__index.len = 1"),
                *("getmetatable('').__index = {}", "select(2, pairs(bit)).x = 1"),
                "rawget(_G, 'server').call = 1",
            ],
        ),
        ("attempt to call a nil value", ["loadstring(string.dump(function() end))()"]),
        ("binary", ["\x1bLua"]),
        ("too many results", ["unpack({}, 0, 2^31 - 1)", "unpack({}, -2^31, 2^31 - 1)"]),
        ("pattern too complex", ["return ('a'):rep(1e6):find(('a?'):rep(1e6))"]),
        (
            "stack overflow",
            [
                "local function f() return 1 + f() end f()",
                "local function f() string.gsub('a', 'a', f) end f()",
                "cmsgpack.unpack(('\\145'):rep(1e6))",
                "cmsgpack.unpack(('\\1'):rep(1e6))",
            ],
        ),
        ("nest", ["cjson.encode_max_depth(1e9) local t = {} t[1] = t cjson.encode(t)"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_sandbox_refuses(client, message, scripts):
    for script in scripts:
        with pytest.raises(ReplyError, match=message):
            client("EVAL", script, 0)
    assert client("EVAL", "return server.call('echo', ('abc'):len())", 0) == b"3"


def test_read_only_tables_can_still_be_read(same):
    same(*evals("local n = 0 for _ in pairs(bit) do n = n + 1 end return n"))
    same(*evals("return {type(rawget(_G, 'redis')), type(next(math)), rawget(_G, 'none') == nil}"))


def test_the_memory_limit_fails_only_the_script(lab):
    client = lab.node("lua-memory-limit 4mb").client()
    client("SET", "large", "x" * 5_000_000)
    doubled = "local t = {('x'):rep(1e4)} for i = 1, 15 do t = {t, t} end"
    for script in [
        "return ('x'):rep(1e9)",
        "local t = {} for i = 1, 1e9 do t[i] = {} end",
        "return redis.call('get', 'large')",
        f"{doubled} cjson.encode(t)",
        f"{doubled} cmsgpack.pack(t)",
        "cjson.decode('[' .. ('[],'):rep(2e5) .. '1]')",
        "struct.pack('c0 c0 c0 c0 c0 c0 c0 c0', ARGV[1]:rep(1e6):match('((((((((.*))))))))'))",
    ]:
        with pytest.raises(ReplyError, match="lua-memory-limit"):
            client("EVAL", script, 0, "x")
        assert client("EVAL", "return #('x'):rep(5e5)", 0) == 500_000


def test_garbage_of_earlier_scripts_fails_no_later_one(lab):
    client = lab.node("lua-memory-limit 4mb").client()
    assert client("EVAL", "collectgarbage('stop') return 1", 0) == 1
    for count in range(100):
        assert client("EVAL", "return #ARGV[1]:rep(5e4)", 0, f"{count:02}") == 100_000
    assert int(client.info("memory")["used_memory_lua"]) < 2**21 + 2**19
