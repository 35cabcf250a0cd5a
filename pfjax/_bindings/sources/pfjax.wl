(* pfjax from Mathematica. Load it with Get["pfjax.wl"]. *)
BeginPackage["PFJAX`"];

PentagonRules::usage = "PentagonRules[{p1s, s12, s23, s34, s45, s15}] gives the rules F[w,i] -> value. \
The options are WorkingPrecision, \"Functions\" (\"all\", \"cyclic\" or a list such as {F[3,14]}), \
\"Mu2\", \"Parity\", \"Ordering\", \"Region\", and \"Constants\" (True adds im[1,1] and re[3,1]). \
Exact numbers are taken exactly, and others as they are stored.";
PentagonRules::failed = "`1`";

Begin["`Private`"];

(* These words start the Python that wrote this file, with its own variables in place of ours. *)
python = @WOLFRAM_PYTHON@;

(* Python may print other things as it starts and ends. The rules are the last list of this form. *)
answers[output_] := StringCases[output, RegularExpression["\\{[FG]\\[\\d+,\\d+\\] -> [^{}]*\\}"]];

Options[PentagonRules] = {WorkingPrecision -> 16, "Functions" -> "cyclic", "Mu2" -> 1, "Parity" -> 1,
  "Ordering" -> "2345", "Region" -> "production", "Constants" -> False};

(* An irrational number gets digits to spare, for the points where the functions are steep. *)
rational[x : (_Integer | _Rational), digits_] := x;
rational[x_Real, digits_] := SetPrecision[x, Infinity];
rational[x_ /; Head[N[x]] === Real, digits_] :=
  With[{unit = 10^(Floor[Log[10, Abs[N[x]]]] - 2 digits - 30)},
    unit Floor[N[x / unit, 2 digits + 40]]];
rational[x_, digits_] := x;

text[x_String] := x;
text[x_List] := StringJoin[Riffle[text /@ x, ","]];
text[x_Rational] := text[Numerator[x]] <> "/" <> text[Denominator[x]];
text[head_Symbol[w_Integer, i_Integer]] /; head =!= List :=
  SymbolName[head] <> "[" <> text[w] <> "," <> text[i] <> "]";
text[x_] := ToString[x, InputForm];

PentagonRules[x_List, OptionsPattern[]] := Module[{digits, outcome},
  digits = Ceiling[N[OptionValue[WorkingPrecision]]];
  outcome = RunProcess[Join[python, {"-P", "-m", "pfjax", "rules",
    "--point=" <> text[rational[#, digits] & /@ x],
    "--mu2=" <> text[rational[OptionValue["Mu2"], digits]],
    "--precision=" <> text[digits],
    "--functions=" <> text[OptionValue["Functions"]],
    "--parity=" <> text[OptionValue["Parity"]],
    "--ordering=" <> text[OptionValue["Ordering"]],
    "--constants=" <> text[OptionValue["Constants"]],
    "--region=" <> text[OptionValue["Region"]]}]];
  (* The rules are read here, so that F and G are the caller's own symbols. *)
  Which[
    outcome === $Failed, $Failed,
    outcome["ExitCode"] === 0 && answers[outcome["StandardOutput"]] =!= {},
      ToExpression[Last[answers[outcome["StandardOutput"]]]],
    True, Message[PentagonRules::failed, outcome["StandardError"]]; $Failed]];

End[];
EndPackage[];
