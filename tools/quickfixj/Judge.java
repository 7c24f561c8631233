import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import quickfix.DataDictionary;
import quickfix.Message;

/** Answers each message on standard input with a line: "valid", or QuickFIX/J's objection. */
public class Judge {
    public static void main(String[] arguments) throws Exception {
        var fix42 = new DataDictionary("FIX42.xml");
        var fix44 = new DataDictionary("FIX44.xml");
        var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.ISO_8859_1));
        for (String line; (line = input.readLine()) != null; ) {
            var dictionary = line.startsWith("8=FIX.4.2") ? fix42 : fix44;
            try {
                dictionary.validate(new Message(line, dictionary, true));
                System.out.println("valid");
            } catch (Exception objection) {
                System.out.println(objection);
            }
        }
    }
}
