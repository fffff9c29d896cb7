# How something ended. docs/reference/codes.md lists the codes.

string code     # A lasting snake_case name; "ok" when all went well.
string message  # A sentence for a person. Its wording may change.
